#!/bin/sh
# The deploy runs in the forced command, which listens on descriptor 3. That saves starting
# Node again, and keeps this hook's GIT_* variables away from the build.
cat >&3
echo >&3
exec cat <&3
