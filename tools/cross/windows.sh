# Windows on x86-64, under Wine. test.sh reads this file.
debian_packages=(gfortran-mingw-w64-x86-64-win32 wine wine64)
conda_platform=win-64
wheel_platforms=(win_amd64)
more_packages=(colorama tzdata)  # needed on Windows alone, and pip goes by this machine
site=$prefix/Lib/site-packages
# Wine calls this machine's root Z:, and windows.ini names the library to link.
translation='s/\r//; s/Z://g; s/\\+/\//g; s/(link_libpython": )true/\1false/'

prepare() {
  rm -rf "${prefix:?}/lib"  # made by a conda on Linux; Wine could not tell it from Lib
  # On Windows, Dask waits for five equal readings of the clock, and Wine's is too fine for that.
  sed -i 's/^if WINDOWS.*:$/if False:/' "$site/distributed/metrics.py"
  # conda-forge's Python brings Microsoft's C runtime. Wine 8's own lacks functions that NumPy
  # calls. Python under Wine takes pipes as its standard streams, but not every file or terminal.
  cat >"$emulated" <<END
#!/usr/bin/env bash
set -o pipefail
export WINEPREFIX="$work/wine" WINEDEBUG=-all WINEDLLOVERRIDES="ucrtbase=n,b;mscoree,mshtml="
export LC_ALL=C.UTF-8
: | wine "$prefix/python.exe" "\$@" 2> >(cat >&2) | cat
END
  WINEPREFIX=$work/wine WINEDEBUG=-all WINEDLLOVERRIDES="mscoree,mshtml=" wine winecfg -v win10 \
    >"$work/wine.log" 2>&1
  local library=$work/wine/drive_c/windows/system32/bcryptprimitives.dll
  [ -e "$library" ] || x86_64-w64-mingw32-gcc -shared -o "$library" tools/cross/windows.c
}
