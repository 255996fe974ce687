#!/usr/bin/env bash
# Writes the test cluster's keys and configuration files into the folder $1.
set -euo pipefail
source "$(dirname "$0")/network.sh"
state=$1
cd "$state"

openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 30 -subj /CN=kubernetes \
  -addext "subjectAltName=IP:127.0.0.1,IP:$CONTROL_PLANE,IP:10.96.0.1,DNS:kubernetes.default.svc" \
  -keyout api.key -out api.crt 2>/dev/null
openssl genrsa -out accounts.key 2048 2>/dev/null
token=$(openssl rand -hex 16)
echo "$token,admin,admin,system:masters" >tokens.csv

(umask 077 && cat >kubeconfig) <<EOF
apiVersion: v1
kind: Config
current-context: test
clusters: [{ name: test, cluster: { server: 'https://127.0.0.1:6443', certificate-authority: '$state/api.crt' } }]
users: [{ name: test, user: { token: '$token' } }]
contexts: [{ name: test, context: { cluster: test, user: test } }]
EOF

configure_host() {
  local host=$1
  mkdir -p "$state/$host/log"
  cd "$state/$host"
  (umask 077 && sed "s/127.0.0.1/$CONTROL_PLANE/" "$state/kubeconfig" >kubeconfig)

  cat >containerd.toml <<EOF
version = 3
root = '$PWD/containerd'
state = '/run/containerd'
disabled_plugins = ['io.containerd.internal.v1.opt', 'io.containerd.nri.v1.nri']
[grpc]
address = '$PWD/containerd.sock'
[plugins.'io.containerd.cri.v1.images'.pinned_images]
sandbox = 'localhost/pause:test'
[plugins.'io.containerd.cri.v1.runtime']
# Lowering an OOM score needs CAP_SYS_RESOURCE, which sandboxed machines lack.
restrict_oom_score_adj = true
disable_apparmor = true
[plugins.'io.containerd.cri.v1.runtime'.cni]
bin_dirs = ['/usr/lib/cni']
conf_dir = '$PWD/cni'
EOF

  mkdir cni
  cat >cni/bridge.conflist <<EOF
{ "cniVersion": "1.0.0", "name": "pods", "plugins": [{
  "type": "bridge", "bridge": "pods", "isDefaultGateway": true, "hairpinMode": true,
  "ipam": { "type": "host-local", "subnet": "$(pods_of "$host")" } }] }
EOF

  cat >kubelet.yaml <<EOF
apiVersion: kubelet.config.k8s.io/v1beta1
kind: KubeletConfiguration
containerRuntimeEndpoint: unix://$PWD/containerd.sock
authentication: { x509: { clientCAFile: '$state/api.crt' }, webhook: { enabled: false } }
authorization: { mode: AlwaysAllow }
clusterDNS: [$CONTROL_PLANE]
clusterDomain: cluster.local
resolvConf: ''
cgroupDriver: cgroupfs
cgroupRoot: /piecestore-test-$host
enforceNodeAllocatable: []
failCgroupV1: false
failSwapOn: false
oomScoreAdj: 0
evictionHard: { memory.available: 1Mi }
imageGCHighThresholdPercent: 100
localStorageCapacityIsolation: false
# A changed Secret reaches its pods within this period.
syncFrequency: 10s
crashLoopBackOff: { maxContainerRestartPeriod: 2s }
EOF

  cat >kube-proxy.yaml <<EOF
apiVersion: kubeproxy.config.k8s.io/v1alpha1
kind: KubeProxyConfiguration
clientConnection: { kubeconfig: '$PWD/kubeconfig' }
hostnameOverride: $host
mode: iptables
clusterCIDR: $PODS
oomScoreAdj: 0
# Zero leaves the machine's own connection tracking limits alone.
conntrack: { maxPerCore: 0, min: 0, tcpEstablishedTimeout: 0s, tcpCloseWaitTimeout: 0s }
EOF
}

for host in "${HOSTS[@]}"; do configure_host "$host"; done
