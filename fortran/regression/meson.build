py.extension_module(
  '_regression',
  [
    row_sources,
    files('unit_terms.f90', 'design_sums.f90', 'fused_pass.f90'),
    custom_target(input: 'regression.pyf', output: '_regressionmodule.c', command: f2py),
  ],
  dependencies: f2py_dep,
  fortran_args: kernel_flags + inlining_flags,
  link_args: inlining_flags,
  link_language: 'fortran',
  install: true,
  subdir: 'claimcounts',
)
