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

# The first lets the compiler vectorise a merge; the second lets it inline inside a shared library.
tuning_flags = ['-fno-trapping-math', '-fno-semantic-interposition']

py.extension_module(
  '_kernels',
  [kernel_sources, custom_target(input: 'kernels.pyf', output: '_kernelsmodule.c', command: f2py)],
  dependencies: f2py_dep,
  fortran_args: fortran_flags + tuning_flags + ['-std=f2008'],
  link_language: 'fortran',
  install: true,
  subdir: 'claimcounts',
)
