#!/bin/sh
# netavark starts its name server through the user's own systemd, and an app's user has none.
while [ "${1#-}" != "$1" ]; do shift; done
exec "$@"
