kernel_sources = files(
  'base.f90',
  'tables.f90',
  'probabilities.f90',
  'negbin_solver.f90',
  'delaporte_score.f90',
  'delaporte_climb.f90',
  'delaporte_search.f90',
  'delaporte_rows.f90',
  'fitting.f90',
  'entry_points.f90',
)

py.extension_module(
  '_kernels',
  [kernel_sources, custom_target(input: 'kernels.pyf', output: '_kernelsmodule.c', command: f2py)],
  dependencies: f2py_dep,
  fortran_args: kernel_flags,
  link_language: 'fortran',
  install: true,
  subdir: 'claimcounts',
)
