#!/usr/bin/env bash
# enter_root.sh ROOT COMMAND...: makes ROOT the whole file system, and runs COMMAND there.
# roots.py calls it as process 1 of new namespaces, so none of these mounts shows outside.
set -euo pipefail
if (($$ != 1)); then
    echo "$0 must run in namespaces of its own" >&2
    exit 2
fi

mount --bind "$1" "$1"
cd "$1"
shift

# The kernel is the host's, so the guest may read its settings but not change them.
mount -t proc proc proc
mount --bind -o ro proc/sys proc/sys
mount -t sysfs -o ro sysfs sys
mount -t cgroup2 cgroup2 sys/fs/cgroup
mount -t tmpfs -o mode=0755 tmpfs run

mount -t tmpfs -o mode=0755 tmpfs dev
cp -a /dev/{null,zero,full,random,urandom,tty} dev/
mkdir dev/pts
mkdir -m 1777 dev/shm
mount -t devpts -o ptmxmode=0666 devpts dev/pts
ln -s pts/ptmx /proc/self/fd dev/
ln -s fd/0 dev/stdin
ln -s fd/1 dev/stdout
ln -s fd/2 dev/stderr

ip link set lo up

# Unlike chroot, this lets systemd build its units' sandboxes, and lets nsenter find the same root.
pivot_root . mnt
hash -r
umount --lazy /mnt
mount --make-rshared /
exec setpriv --bounding-set=-sys_module,-sys_time,-sys_rawio,-sys_boot,-syslog,-audit_control,-audit_read "$@"
