regression_sources = files('unit_terms.f90', 'design_sums.f90', 'fused_pass.f90', 'cross_block.f90')

# _builds.py chooses between these. The wider one adds a panel in one instruction.
builds = {'_regression': []}
if host_machine.cpu_family() == 'x86_64' and not get_option('checked')
  if fc.has_multi_arguments(['-mavx2'] + wide_flags)
    builds += {'_regression_avx2': ['-mavx2'] + wide_flags}
  endif
endif

foreach name, flags : builds
  signature = configure_file(
    input: 'regression.pyf.in', output: name + '.pyf', configuration: {'NAME': name},
  )
  py.extension_module(
    name,
    row_sources,
    regression_sources,
    custom_target(input: signature, output: name + 'module.c', command: f2py),
    dependencies: f2py_dep,
    fortran_args: kernel_flags + inlining_flags + flags,
    link_args: inlining_flags + flags,
    link_language: 'fortran',
    install: true,
    subdir: 'claimcounts',
  )
endforeach
