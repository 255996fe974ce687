# The test cluster's hosts and addresses. Host N is in zone N, at 10.200.0.1N, and its pods are in 10.244.N0.0/23.
HOSTS=(host-1 host-2 host-3)
CONTROL_PLANE=10.200.0.1
PODS=10.244.0.0/16
SERVICES=10.96.0.0/16

address_of() { echo "10.200.0.1${1#host-}"; }
pods_of() { echo "10.244.${1#host-}0.0/23"; }
zone_of() { echo "zone-${1#host-}"; }
