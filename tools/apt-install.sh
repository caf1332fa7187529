#!/bin/sh
# Installs Debian packages where that needs no password, and otherwise prints the line to run.
set -eu
as_root=
[ "$(id -u)" = 0 ] || as_root="sudo -n"
if command -v apt-get >/dev/null 2>&1 && $as_root true 2>/dev/null; then
  echo "The build needs $*. Installing through apt-get." >&2
  $as_root apt-get update -qq || true  # one broken source need not stop the install
  $as_root env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y -qq --no-install-recommends "$@" && exit 0
fi
printf 'The build needs %s. Run this line, then make again:\n\n    %s\n\n' \
  "$*" "sudo apt-get update && sudo apt-get install $*" >&2
exit 1
