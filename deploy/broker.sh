#!/bin/sh
# Makes the certificates, accounts and configuration of a site's Mosquitto. Prints no secret.
# Run it without arguments for its usage. The work is done by orchestrator/enrolment/script.py, from this
# clone or else from what install.sh installed. It needs only Python and openssl.
set -eu
here=$(cd "$(dirname "$0")" && pwd)
python=/opt/radiomap/bin/python
[ -x "$python" ] || python=python3
command -v "$python" >/dev/null || {
    echo "broker.sh: python3 is not installed" >&2
    exit 2
}
exec "$python" -I -B -c '
import sys
sys.path.insert(0, sys.argv[1] + "/..")
try:
    from orchestrator.enrolment.script import main
except ImportError as error:
    print(f"broker.sh: {error}: run this script in a whole clone, or after install.sh server", file=sys.stderr)
    sys.exit(2)
sys.exit(main(*sys.argv[1:]))
' "$here" "$@"
