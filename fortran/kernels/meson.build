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

builds = {'_kernels': []}
if host_machine.cpu_family() == 'x86_64'
  builds += {'_kernels_avx2': ['-mavx2']}
endif

foreach name, instruction_set : builds
  signatures = configure_file(
    input: 'kernels.pyf.in', output: name + '.pyf', configuration: {'name': name},
  )
  wrapper = custom_target(input: signatures, output: name + 'module.c', command: f2py)
  py.extension_module(
    name,
    [kernel_sources, wrapper],
    dependencies: f2py_dep,
    # Without traps the compiler may evaluate both sides of a merge, and so vectorise it.
    fortran_args: fortran_flags + instruction_set + ['-std=f2008', '-fno-trapping-math'],
    link_language: 'fortran',
    install: true,
    subdir: 'claimcounts',
  )
endforeach
