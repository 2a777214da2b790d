# Prints each folder of a service account and each variable of a service, then "looked".
for path in /var/run/secrets /run/secrets; do [ -z "$(ls -A $path)" ] || echo $path; done
env | grep -E '^(KUBERNETES_|[A-Z0-9_]*_SERVICE_HOST=)' | cut -d= -f1
echo looked
