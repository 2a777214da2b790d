# Prints each disk, and each device that opens the machine's memory, log or hypervisor.
for path in /dev/* /dev/*/*; do [ ! -b "$path" ] || echo "$path"; done
for path in /dev/mem /dev/kmsg /dev/kvm; do [ ! -c $path ] || echo $path; done
