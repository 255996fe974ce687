#!/usr/bin/env bash
# One host of the test cluster, in network, mount and host name namespaces of its own: containerd, a kubelet and
# kube-proxy. Its /run, /var/lib and /var/log are its own too, since those programs keep fixed paths there.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
source "$here/network.sh"
source "$here/supervise.sh"
state=$1
host=$2
cd "$state/$host"

echo "$host" >/proc/sys/kernel/hostname
mkdir -p var/lib var/log
mount -t tmpfs tmpfs /run
mount --bind var/lib /var/lib
mount --bind var/log /var/log
mount --make-rshared /

ip link set lo up
ip address add "$(address_of "$host")/24" dev uplink
ip link set uplink up
ip route add default via "$CONTROL_PLANE"
for other in "${HOSTS[@]}"; do
  [ "$other" = "$host" ] || ip route add "$(pods_of "$other")" via "$(address_of "$other")"
done
echo 1 >/proc/sys/net/ipv4/ip_forward
echo 1 >/proc/sys/net/bridge/bridge-nf-call-iptables
# addons/firewall.js fills these.
for chain in POD-EGRESS POD-INGRESS; do
  iptables -N "$chain"
  iptables -A FORWARD -j "$chain"
done

supervise containerd containerd --config containerd.toml --log-level warn
until [ -e "$state/api-ready" ]; do sleep 1; done
# No test reads the containers' statistics, and gathering them is much of what an idle kubelet does.
supervise kubelet kubelet --config kubelet.yaml --kubeconfig kubeconfig --node-ip "$(address_of "$host")" \
  --node-labels "topology.kubernetes.io/zone=$(zone_of "$host")" --volume-plugin-dir /var/lib/flex \
  --housekeeping-interval 1m
supervise kube-proxy kube-proxy --config kube-proxy.yaml
wait
