#!/usr/bin/env bash
# A private one-node SLURM on loopback, for tests and for trying `submit`. It needs no systemd, and
# it leaves any other SLURM on the machine alone.
#
#   eval "$(hpc/slurm/one-node.sh start DIR [CPUS])"    sets SLURM_CONF
#   hpc/slurm/one-node.sh stop DIR
packages="slurm-wlm and munge"
source "$(dirname "$(realpath "$0")")/private.sh"

is_idle() { [ "$(sinfo --noheader --format=%T 2>/dev/null)" = idle ]; }
is_empty() { [ -z "$(squeue --noheader 2>/dev/null)" ]; }

free_ports() {
  python3 -c 'import socket as s
both = [s.create_server(("127.0.0.1", 0)) for _ in range(2)]
print(*(one.getsockname()[1] for one in both))'
}

start() {
  require mungekey munged slurmctld slurmd sbatch
  [[ $1 =~ ^[1-9][0-9]*$ ]] || fail "CPUS must be a whole number."
  # The daemons listen at the host name's address.
  case $(getent hosts "$(hostname)") in
    127.* | ::1*) ;;
    *) fail "the host name $(hostname) does not resolve to loopback." ;;
  esac
  has_ended slurmctld || fail "a SLURM is already running in $dir."
  mkdir -p "$dir/spool"
  read -r controller_port node_port < <(free_ports)
  configure <<CONF
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort=$controller_port
SlurmdPort=$node_port
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket=$dir/munge.socket
SlurmdSpoolDir=$dir/spool
SlurmctldPidFile=$dir/slurmctld.pid
SlurmdPidFile=$dir/slurmd.pid
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=$1 RealMemory=$(megabytes)
CONF
  trap 'stop; stop_caller' EXIT
  {
    start_munge
    slurmctld -c -L "$dir/slurmctld.log"
    slurmd -c -N localhost -L "$dir/slurmd.log"
  } 3>&-
  await 60 is_idle || fail "the node did not come up. See the logs in $dir."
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

# eval hides our exit status, so the text that it reads must fail. That ends a script. In a terminal
# it only makes later SLURM commands fail, or they might reach a real cluster.
stop_caller() {
  [ -t 3 ] || echo 'export SLURM_CONF=/dev/null; case $- in *i*) false ;; *) exit 2 ;; esac' >&3
}

exec 3>&1
[ "${1-}" = stop ] || trap stop_caller EXIT
[[ ${1-} =~ ^(start|stop)$ && -n ${2-} ]] || fail "usage: $0 start DIR [CPUS] | stop DIR"
use_folder "$2"
if [ "$1" = start ]; then
  start "${3:-$(nproc)}" >&2
  trap - EXIT
  echo "export SLURM_CONF=$SLURM_CONF"
else
  stop
fi
