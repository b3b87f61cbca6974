#!/bin/sh
# For a plant with no certificate authority of its own.
# Usage: make-certificate.sh FOLDER NAME HOST...
# Writes FOLDER/NAME.crt and NAME.key for these host names and addresses, signed by FOLDER/ca.crt,
# which is made the first time.
set -eu
[ $# -ge 3 ] || { echo "Usage: $0 FOLDER NAME HOST..." >&2; exit 2; }
folder=$1 name=$2
shift 2
umask 077
mkdir -p -- "$folder"
cd -- "$folder"
if [ "$name" = ca ] || [ -e "$name.crt" ] || [ -e "$name.key" ]; then
    echo "$folder/$name.crt is taken. Move it and its key away, or choose another name." >&2
    exit 2
fi

hosts=
for host; do
    case $host in
    *:*) kind=IP ;;
    *[!0-9.]*) kind=DNS ;;
    *) kind=IP ;;
    esac
    hosts="${hosts:+$hosts,}$kind:$host"
done

# An offline plant has nothing that renews a certificate, and one that expires stops its machines.
certify() { said=$(openssl req -x509 -newkey rsa:2048 -nodes -days 3650 "$@" 2>&1) || { echo "$said" >&2; exit 1; }; }

[ -e ca.crt ] || certify -subj "/CN=cellctl plant authority" -keyout ca.key -out ca.crt \
    -addext "keyUsage=critical,keyCertSign,cRLSign"
certify -subj "/CN=$name" -keyout "$name.key" -out "$name.crt" -CA ca.crt -CAkey ca.key \
    -addext "basicConstraints=critical,CA:FALSE" -addext "subjectAltName=$hosts" \
    -addext "extendedKeyUsage=serverAuth,clientAuth"
chmod 644 ca.crt "$name.crt"
