#!/usr/bin/env bash
# A private one-node SLURM on loopback, for tests and for trying `submit`. It needs the packages
# slurm-wlm and munge, but no systemd, and it leaves any other SLURM on the machine alone.
#
#   eval "$(hpc/slurm/one-node.sh start DIR [CPUS])"    sets SLURM_CONF
#   hpc/slurm/one-node.sh stop DIR
set -euo pipefail
PATH=$PATH:/usr/sbin

fail() { echo "Error: $*" >&2; exit 2; }

# Wait up to $1 seconds for a command to succeed.
await() {
  local end=$((SECONDS + $1))
  shift
  until "$@"; do
    [ $SECONDS -lt $end ] || return 1
    sleep 0.2
  done
}

is_idle() { [ "$(sinfo --noheader --format=%T 2>/dev/null)" = idle ]; }
is_empty() { [ -z "$(squeue --noheader 2>/dev/null)" ]; }
# A pid is ours only while its command line names our folder.
runs() { pid=$(cat "$dir/$1.pid" 2>/dev/null) && grep -qsF -- "$dir/" "/proc/$pid/cmdline"; }
has_ended() { ! runs "$1"; }

free_ports() {
  python3 -c 'import socket as s
both = [s.create_server(("127.0.0.1", 0)) for _ in range(2)]
print(*(one.getsockname()[1] for one in both))'
}

start() {
  for program in mungekey munged slurmctld slurmd sbatch; do
    command -v $program >/dev/null || fail "there is no $program. Install slurm-wlm and munge."
  done
  # The daemons listen at the host name's address.
  case $(getent hosts "$(hostname)") in
    127.* | ::1*) ;;
    *) fail "the host name $(hostname) does not resolve to loopback." ;;
  esac
  has_ended slurmctld || fail "a SLURM is already running in $dir."
  mkdir -p "$dir/state" "$dir/spool"
  chmod 755 "$dir"
  read -r controller_port node_port < <(free_ports)
  cat >"$SLURM_CONF" <<CONF
ClusterName=local
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort=$controller_port
SlurmdPort=$node_port
SlurmUser=$(id -un)
SlurmdUser=$(id -un)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket=$dir/munge.socket
StateSaveLocation=$dir/state
SlurmdSpoolDir=$dir/spool
SlurmctldPidFile=$dir/slurmctld.pid
SlurmdPidFile=$dir/slurmd.pid
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
NodeName=localhost NodeAddr=127.0.0.1 CPUs=$cpus RealMemory=$(awk '/MemTotal/ {print int($2 / 1024)}' /proc/meminfo)
PartitionName=debug Nodes=ALL Default=YES
CONF
  trap stop EXIT
  [ -f "$dir/munge.key" ] || mungekey --create --keyfile="$dir/munge.key"
  munged --key-file="$dir/munge.key" --socket="$dir/munge.socket" --pid-file="$dir/munged.pid" \
    --log-file="$dir/munged.log" --seed-file="$dir/munge.seed"
  slurmctld -c -L "$dir/slurmctld.log"
  slurmd -c -N localhost -L "$dir/slurmd.log"
  await 60 is_idle || fail "the node did not come up. See the logs in $dir."
  trap - EXIT
}

stop() {
  if runs slurmctld; then
    scancel --user="$(id -un)" || true
    await 40 is_empty || true
  fi
  for daemon in slurmd slurmctld munged; do
    if runs $daemon; then
      kill "$pid"
      await 20 has_ended $daemon || kill -KILL "$pid"
    fi
  done
}

[[ ${1-} =~ ^(start|stop)$ && -n ${2-} ]] || fail "usage: $0 start DIR [CPUS] | stop DIR"
dir=$(realpath -m -- "$2")
cpus=${3:-$(nproc)}
[[ $dir =~ ^[[:alnum:]/._-]+$ ]] || fail "DIR may hold only letters, digits and / . _ -"
[[ $cpus =~ ^[1-9][0-9]*$ ]] || fail "CPUS must be a whole number."
export SLURM_CONF=$dir/slurm.conf

if [ "$1" = start ]; then
  start >&2
  echo "export SLURM_CONF=$SLURM_CONF"
else
  stop
fi
