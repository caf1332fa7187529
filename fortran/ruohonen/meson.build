ruohonen_wrapper = custom_target(
  input: '_ruohonen.pyf',
  output: '_ruohonenmodule.c',
  command: f2py,
)

py.extension_module(
  '_ruohonen',
  ruohonen_wrapper,
  files(
    'der.f', 'derm.f', 'dfpupd.f', 'f.f', 'finite.f', 'fnm.f', 'functm.f', 'gab.f', 'gradam.f',
    'maxb.f', 'param.f', 'posfin.f', 'prob.f', 'probb.f', 'probe.f', 'rescal.f', 'statm.f',
    'suhdem.f',
  ),
  dependencies: f2py_dep,
  fortran_args: fortran_flags,
  link_language: 'fortran',
  install: true,
  subdir: 'claimcounts/_port',
)
