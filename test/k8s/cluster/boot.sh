#!/usr/bin/env bash
# Process 1 of the test cluster's namespaces: hides the machine from it, then keeps its programs running.
# The control plane and the add-ons run here, and each host in further namespaces: see host.sh.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
state=$1
cd "$state"
export PATH="$state/bin:$PATH" GOGC=200
source "$here/network.sh"
source "$here/supervise.sh"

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

if [ -f /sys/fs/cgroup/cgroup.controllers ]; then
  for host in "${HOSTS[@]}"; do mkdir -p "/sys/fs/cgroup/piecestore-test-$host"; done
else
  for host in "${HOSTS[@]}"; do
    for hierarchy in /sys/fs/cgroup/*/; do mkdir -p "$hierarchy/piecestore-test-$host"; done
    # All of a host's pods together would otherwise get no more of a busy machine than one process does.
    echo 2048 >"/sys/fs/cgroup/cpu/piecestore-test-$host/cpu.shares"
  done
  # On a busy machine, pods must not starve Kubernetes itself and the add-ons, which would have cores of their own.
  mkdir -p /sys/fs/cgroup/cpu/piecestore-test-system
  echo 4096 >/sys/fs/cgroup/cpu/piecestore-test-system/cpu.shares
  echo $$ >/sys/fs/cgroup/cpu/piecestore-test-system/cgroup.procs
fi

# A bridge joins the hosts. Nothing is forwarded from it, so their default route leads nowhere.
ip link set lo up
ip link add hosts type bridge
ip address add "$CONTROL_PLANE/24" dev hosts
ip link set hosts up
echo 0 >/proc/sys/net/ipv4/ip_forward
echo 0 >/proc/sys/net/bridge/bridge-nf-call-iptables
for host in "${HOSTS[@]}"; do
  ip netns add "$host"
  ip link add "$host" type veth peer name uplink netns "$host"
  ip link set "$host" master hosts up
  ip route add "$(pods_of "$host")" via "$(address_of "$host")"
done
# The tests run in this network, and reach Services through the first host's kube-proxy.
ip route add "$SERVICES" via "$(address_of "${HOSTS[0]}")"
for host in "${HOSTS[@]}"; do
  nsenter --net="/run/netns/$host" unshare --mount --uts "$here/host.sh" "$state" "$host" &
done

supervise etcd etcd --data-dir etcd --unsafe-no-fsync --log-level warn
supervise kube-apiserver kube-apiserver --etcd-servers http://127.0.0.1:2379 \
  --advertise-address "$CONTROL_PLANE" --service-cluster-ip-range "$SERVICES" \
  --tls-cert-file api.crt --tls-private-key-file api.key --token-auth-file tokens.csv \
  --kubelet-client-certificate api.crt --kubelet-client-key api.key --kubelet-preferred-address-types InternalIP \
  --service-account-issuer https://kubernetes.default.svc \
  --service-account-key-file accounts.key --service-account-signing-key-file accounts.key \
  --authorization-mode RBAC --enable-admission-plugins OwnerReferencesPermissionEnforcement
until kubectl --kubeconfig kubeconfig --cache-dir kubecache get --raw /readyz >/dev/null 2>&1; do sleep 1; done
touch api-ready

supervise kube-controller-manager kube-controller-manager --kubeconfig kubeconfig --leader-elect=false \
  --secure-port 0 --root-ca-file api.crt --service-account-private-key-file accounts.key \
  --flex-volume-plugin-dir /var/lib/flex --node-monitor-grace-period 10m
supervise kube-scheduler kube-scheduler --kubeconfig kubeconfig --leader-elect=false --secure-port 0
touch hosts
supervise dnsmasq dnsmasq --keep-in-foreground --conf-file=/dev/null --pid-file= --user=root --log-facility=- \
  --no-resolv --no-hosts --addn-hosts="$state/hosts" --local=/#/ --listen-address "$CONTROL_PLANE" --bind-interfaces
NODE_EXTRA_CA_CERTS=$state/api.crt supervise addons node "$here/addons/main.js" "$state" "${HOSTS[@]}"

# A test asks for a crash of the API server by writing to this pipe.
mkfifo crash-apiserver
while true; do
  cat crash-apiserver
  kill -KILL "$(cat kube-apiserver.pid)" || true
done
