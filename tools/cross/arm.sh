# Linux on 64-bit ARM, under QEMU. test.sh reads this file.
debian_packages=(gfortran-aarch64-linux-gnu qemu-user)
conda_platform=linux-aarch64
wheel_platforms=(linux_aarch64 manylinux_2_{28,27,26,24}_aarch64 manylinux2014_aarch64)
more_packages=()
site=$prefix/lib/python$version/site-packages
translation=

prepare() {
  # With -0, sys.executable is this script, so Python can start another without binfmt_misc.
  cat >"$emulated" <<END
#!/bin/sh
exec qemu-aarch64 -cpu neoverse-n1 -L /usr/aarch64-linux-gnu -0 "$emulated" "$prefix/bin/python" "\$@"
END
}
