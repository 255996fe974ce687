#!/usr/bin/env bash
# Process 1 of the test cluster's namespaces: hides the machine from it, then keeps its programs running.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
state=$1
cd "$state"
export PATH="$state/bin:$PATH" GOGC=200

mkdir -p var/lib var/log sysctl volumes
mount -t tmpfs tmpfs /run
mount --bind var/lib /var/lib
mount --bind var/log /var/log
# The kubelet rewrites these unless they already hold its values, and they belong to the whole machine.
for setting in vm/overcommit_memory=1 vm/panic_on_oom=0 kernel/panic=10 kernel/panic_on_oops=1 \
  kernel/keys/root_maxkeys=1000000 kernel/keys/root_maxbytes=25000000; do
  name=${setting%=*}
  echo "${setting#*=}" >"sysctl/${name##*/}"
  mount --bind "sysctl/${name##*/}" "/proc/sys/$name"
done
mount --make-rshared /

if [ -f /sys/fs/cgroup/cgroup.controllers ]; then
  mkdir -p /sys/fs/cgroup/piecestore-test
else
  for hierarchy in /sys/fs/cgroup/*/; do mkdir -p "$hierarchy/piecestore-test"; done
  # All pods together would otherwise get no more of a busy machine than one process does.
  echo 4096 >/sys/fs/cgroup/cpu/piecestore-test/cpu.shares
fi

# Both ends of the pair stay in here: the default route leads nowhere.
ip link set lo up
ip link add node type veth peer name void
ip address add 10.200.0.1/24 dev node
ip link set node up
ip link set void up
ip route add default dev node
echo 1 >/proc/sys/net/ipv4/ip_forward
echo 1 >/proc/sys/net/bridge/bridge-nf-call-iptables
iptables -N POLICIES
iptables -A FORWARD -j POLICIES

supervise() {
  local name=$1
  while true; do
    "${@:2}" >>"log/$name.log" 2>&1 &
    echo $! >"$name.pid"
    wait $! || true
    sleep 1
  done &
}

supervise containerd containerd --config containerd.toml --log-level warn
supervise etcd etcd --data-dir etcd --unsafe-no-fsync --log-level warn
supervise kube-apiserver kube-apiserver --etcd-servers http://127.0.0.1:2379 \
  --advertise-address 10.200.0.1 --service-cluster-ip-range 10.96.0.0/16 \
  --tls-cert-file api.crt --tls-private-key-file api.key --token-auth-file tokens.csv \
  --kubelet-client-certificate api.crt --kubelet-client-key api.key --kubelet-preferred-address-types InternalIP \
  --service-account-issuer https://kubernetes.default.svc \
  --service-account-key-file accounts.key --service-account-signing-key-file accounts.key \
  --authorization-mode RBAC --enable-admission-plugins OwnerReferencesPermissionEnforcement
until kubectl --kubeconfig kubeconfig --cache-dir kubecache get --raw /readyz >/dev/null 2>&1; do sleep 1; done

supervise kube-controller-manager kube-controller-manager --kubeconfig kubeconfig --leader-elect=false \
  --secure-port 0 --root-ca-file api.crt --service-account-private-key-file accounts.key \
  --flex-volume-plugin-dir /var/lib/flex --node-monitor-grace-period 10m
supervise kube-scheduler kube-scheduler --kubeconfig kubeconfig --leader-elect=false --secure-port 0
supervise kubelet kubelet --config kubelet.yaml --kubeconfig kubeconfig --hostname-override test \
  --node-ip 10.200.0.1 --volume-plugin-dir /var/lib/flex
supervise kube-proxy kube-proxy --config kube-proxy.yaml
touch hosts
supervise dnsmasq dnsmasq --keep-in-foreground --conf-file=/dev/null --pid-file= --user=root --log-facility=- \
  --no-resolv --no-hosts --addn-hosts="$state/hosts" --local=/#/ --listen-address 10.200.0.1 --bind-interfaces
NODE_EXTRA_CA_CERTS=$state/api.crt supervise addons node "$here/addons/main.js" "$state"

# A test asks for a crash of the API server by writing to this pipe.
mkfifo crash-apiserver
while true; do
  cat crash-apiserver
  kill -KILL "$(cat kube-apiserver.pid)" || true
done
