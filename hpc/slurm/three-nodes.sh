#!/usr/bin/env bash
# A private SLURM cluster on one machine: a login node, head, and the nodes n1, n2 and n3.
#
#   hpc/slurm/three-nodes.sh start DIR
#   hpc/slurm/three-nodes.sh on DIR NODE COMMAND...    as in: on DIR head sinfo
#   hpc/slurm/three-nodes.sh crash DIR NODE            cut a node's power, and start it again
#   hpc/slurm/three-nodes.sh stop DIR
#
# Each node has its own host name, address, processes, /dev/shm and DIR/local, which holds its home
# and so its kernel cache. All other folders are shared. This needs root, but it changes nothing
# outside its own namespaces, and their network has no way out.
packages="slurm-wlm, munge, iproute2 and util-linux"
source "$(dirname "$(realpath "$0")")/private.sh"

declare -A address=([head]=10.77.0.10 [n1]=10.77.0.1 [n2]=10.77.0.2 [n3]=10.77.0.3)

# A node's first process. When it ends, so does all that runs on the node.
first_process='
  set -e
  hostname "$2"
  mount --bind "$1/hosts" /etc/hosts
  mount --bind "$1/disks/$2" "$1/local"
  mount -t tmpfs shm /dev/shm
  mount -t sysfs -o ro sysfs /sys
  ip link set dev lo up
  touch "$1/$2.ready"
  while :; do sleep 1000; done'

is_up() { runs "$1" && [ -e "$dir/$1.ready" ]; }

# Sets enter to a command that runs its arguments on a node.
door_to() {
  is_up "$1" || fail "there is no node $1 running in $dir."
  enter=(
    nsenter --target "$pid" --net --uts --mount --ipc --pid="/proc/$pid/ns/pid_for_children"
    env --chdir="$PWD" --unset=XDG_CACHE_HOME HOME="$dir/local/home" TMPDIR="$dir/local/tmp"
  )
}

on() { door_to "$1" && "${enter[@]}" "${@:2}"; }

power_on() {
  rm -f "$dir/$1.ready"
  mkdir -p "$dir/disks/$1"/{home,tmp,spool}
  setsid unshare --net --uts --ipc --mount --propagation private --pid --kill-child --mount-proc \
    bash -c "$first_process" node "$dir/." "$1" </dev/null &>"$dir/$1.log" &
  echo $! >"$dir/$1.pid"
  await 20 is_up "$1" || fail "cannot make the namespaces of $1: $(cat "$dir/$1.log")"
}

power_off() {
  if runs "$1"; then
    kill -KILL "$pid"
    await 20 has_ended "$1"
  fi
  rm -f "$dir/$1".{pid,ready}
}

boot() {
  power_on "$1"
  local node=$pid
  # Only head's network is entered, since the node's pid has no meaning among head's processes.
  door_to head
  nsenter --target "$pid" --net ip link add name "v$node" master switch up \
    type veth peer name eth0 address "02:00:00:00:00:0${1#n}" netns "$node"
  on "$1" ip address add "${address[$1]}/24" dev eth0
  on "$1" ip link set dev eth0 up
  on "$1" slurmd -c "${@:2}" -N "$1" -L "$dir/slurmd-$1.log" </dev/null
}

all_are() { [ "$(on head sinfo --noheader --format=%T 2>/dev/null)" = "$1" ]; }

start() {
  require mungekey munged slurmctld slurmd sbatch ip unshare nsenter setsid
  has_ended head || fail "a SLURM is already running in $dir."
  mkdir -p "$dir/local"
  {
    echo 127.0.0.1 localhost
    for name in "${!address[@]}"; do echo "${address[$name]} $name"; done
  } >"$dir/hosts"
  # A requeued job waits until its credential has expired, by default for two minutes.
  configure <<CONF
SlurmctldHost=head
AuthInfo=socket=$dir/munge.socket,cred_expire=15
SlurmdSpoolDir=$dir/local/spool
SlurmctldPidFile=$dir/local/slurmctld.pid
SlurmdPidFile=$dir/local/slurmd.pid
TmpFS=$dir/local/tmp
TaskPlugin=task/affinity
ReturnToService=2
NodeName=n[1-3] $(slurmd -C | grep -o 'CPUs=.*ThreadsPerCore=[0-9]*') RealMemory=$(megabytes)
CONF
  trap stop EXIT
  power_on head
  on head ip link add name switch up type bridge
  on head ip address add "${address[head]}/24" dev switch
  rm -f "$dir"/munge.socket*
  start_munge on head
  on head slurmctld -c -L "$dir/slurmctld.log"
  for name in n1 n2 n3; do boot $name; done
  await 60 all_are idle || fail "the nodes did not come up. See the logs in $dir."
  trap - EXIT
}

# SLURM itself would take minutes to give the node up, and only then end its jobs.
crash() {
  power_off "$1"
  on head scontrol update NodeName="$1" State=DOWN Reason=crashed
  boot "$1" -b
  await 180 all_are idle || fail "$1 did not come back. See the logs in $dir."
}

stop() {
  for name in n1 n2 n3 head; do power_off $name; done
  rm -f "$dir/munged.pid"
}

usage="usage: $0 start DIR | on DIR NODE COMMAND... | crash DIR NODE | stop DIR"
[ -n "${2-}" ] || fail "$usage"
[ "$(id -u)" = 0 ] || fail "making nodes in namespaces needs root."
use_folder "$2"
case $1:${3-}:${4:+command} in
  start::) start </dev/null ;;
  stop::) stop ;;
  crash:n[123]:) crash "$3" ;;
  on:?*:command) door_to "$3" && exec "${enter[@]}" "${@:4}" ;;
  *) fail "$usage" ;;
esac
