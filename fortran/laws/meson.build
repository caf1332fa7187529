py.extension_module(
  '_law_kernels',
  'delaporte_table.f90',
  custom_target(input: 'laws.pyf', output: '_law_kernelsmodule.c', command: f2py),
  dependencies: f2py_dep,
  fortran_args: kernel_flags,
  link_language: 'fortran',
  install: true,
  subdir: 'claimcounts',
)
