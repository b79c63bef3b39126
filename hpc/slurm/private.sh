# What one-node.sh and three-nodes.sh share. They source it.
set -euo pipefail
PATH=$PATH:/usr/sbin

fail() { echo "Error: $*" >&2; exit 2; }

require() {
  for program; do
    command -v "$program" >/dev/null || fail "there is no $program. Install $packages."
  done
}

# Wait up to $1 seconds for a command to succeed.
await() {
  local end=$((SECONDS + $1))
  shift
  until "$@"; do
    [ $SECONDS -lt $end ] || return 1
    sleep 0.2
  done
}

# Sets pid. A recorded pid is ours only while its command line names our folder.
runs() {
  pid=$(cat "$dir/$1.pid" 2>/dev/null) && [[ $pid =~ ^[1-9][0-9]*$ ]] &&
    grep -qsF -- "$dir/" "/proc/$pid/cmdline"
}
has_ended() { ! runs "$1"; }

# Without SLURM_CONF, a SLURM command would search the network for a controller.
use_folder() {
  dir=$(realpath -m -- "$1")
  [[ $dir =~ ^[[:alnum:]/._-]+$ ]] || fail "DIR may hold only letters, digits and / . _ -"
  export SLURM_CONF=$dir/slurm.conf
}

# Write slurm.conf: the lines that come on standard input, and those that both clusters have.
configure() {
  mkdir -p "$dir/state"
  chmod 755 "$dir"
  [ -f "$dir/munge.key" ] || mungekey --create --keyfile="$dir/munge.key"
  # No cgroup is used. The plugin for version 2 would make some as it starts.
  echo CgroupPlugin=cgroup/v1 >"$dir/cgroup.conf"
  {
    cat <<CONF
ClusterName=local
SlurmUser=$(id -un)
SlurmdUser=$(id -un)
StateSaveLocation=$dir/state
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
CONF
    cat
    echo "PartitionName=debug Nodes=ALL Default=YES"
  } >"$SLURM_CONF"
}

# The arguments, if any, are a command that runs munged.
start_munge() {
  "$@" munged --key-file="$dir/munge.key" --socket="$dir/munge.socket" \
    --pid-file="$dir/munged.pid" --log-file="$dir/munged.log" --seed-file="$dir/munge.seed"
}

megabytes() { awk '/MemTotal/ {print int($2 / 1024)}' /proc/meminfo; }
