search_sources = files(
  'halting.f90',
  'likelihood.f90',
  'condense.f90',
  'parametrisations.f90',
  'newton.f90',
  'starts.f90',
  'maxima.f90',
  'information.f90',
  'row_entries.f90',
  'search_entries.f90',
)

py.extension_module(
  '_row_kernels',
  row_sources,
  search_sources,
  custom_target(input: 'rows.pyf', output: '_row_kernelsmodule.c', command: f2py),
  dependencies: f2py_dep,
  fortran_args: kernel_flags + inlining_flags,
  link_args: inlining_flags,
  link_language: 'fortran',
  install: true,
  subdir: 'claimcounts',
)
