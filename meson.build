project(
  'claimcounts',
  'c', 'fortran',
  meson_version: '>=1.2',
  default_options: ['buildtype=release', 'warning_level=0'],
)

py = import('python').find_installation(pure: false)
fc = meson.get_compiler('fortran')

# A build for wide vectors is made only if the compiler takes these too.
wide_flags = []
if host_machine.system() == 'windows' and fc.get_id() == 'gcc'
  # Python finds no DLL through PATH, so the Fortran runtime goes into each extension.
  add_project_link_arguments('-static', language: 'fortran')
  # MinGW spills AVX registers to a stack that it has not aligned (GCC bug 54412).
  wide_flags = ['-Wa,-muse-unaligned-vector-move']
endif

# Given as flags: include_directories() rejects a virtual environment inside the checkout.
numpy_include = run_command(
  py, '-c', 'import numpy; print(numpy.get_include())', check: true,
).stdout().strip()
f2py_include = run_command(
  py, '-c', 'import numpy.f2py; print(numpy.f2py.get_include())', check: true,
).stdout().strip()
fortranobject = custom_target(
  output: 'fortranobject.c',
  command: [
    py, '-c', 'import shutil, sys; shutil.copyfile(*sys.argv[1:])',
    f2py_include / 'fortranobject.c', '@OUTPUT@',
  ],
)
f2py_headers = declare_dependency(
  compile_args: ['-I' + numpy_include, '-I' + f2py_include],
  dependencies: py.dependency(),
)
f2py_dep = declare_dependency(
  dependencies: f2py_headers,
  link_with: static_library(
    'fortranobject', fortranobject, dependencies: f2py_headers, gnu_symbol_visibility: 'hidden',
  ),
)
f2py = [py, '-m', 'numpy.f2py', '--quiet', '@INPUT@', '--build-dir', '@OUTDIR@']

# Each compiler takes those of these flags that it knows.
fortran_flags = fc.get_supported_arguments(
  '-ffp-contract=off',  # the port must round as written, and the kernels alike on every machine
  '-frecursive',  # keeps local arrays off static storage, which threads would share
  '-fimplicit-none', '-Wall', '-Wextra',
)
if fc.get_id() == 'llvm-flang' and fortran_flags.length() == 0
  # Meson 1.12 probes with options of Clang that flang 19 refuses, so every probe fails.
  fortran_flags = ['-ffp-contract=off', '-fimplicit-none']
endif
if get_option('checked')
  fortran_flags += fc.get_supported_arguments('-fcheck=bounds,do,mem', '-Werror')
endif
kernel_flags = fortran_flags + fc.get_supported_arguments(
  '-std=f2008',
  '-fno-trapping-math',  # lets the compiler vectorise a merge
  '-fno-semantic-interposition',  # lets it inline inside a shared library
)

subdir('fortran/ruohonen')
subdir('fortran/rows')
subdir('fortran/search')
subdir('fortran/regression')
subdir('fortran/tables')
subdir('fortran/laws')

install_subdir(
  'python/claimcounts',
  install_dir: py.get_install_dir(),
  install_tag: 'python-runtime',
  exclude_directories: ['__pycache__'],
)
