# Debian's Python, which has the python3-* packages; the one on PATH may be another.
python = find_program('/usr/bin/python3')

# These tests mostly wait for other processes, so more run at once than there are cores.
test(
  'e2e',
  python,
  args: [
    '-m', 'pytest', meson.current_source_dir(),
    '--numprocesses=4',
    '--junitxml', meson.current_build_dir() / 'results.xml',
  ],
  env: {'SUAVITY_BUILD_DIR': meson.project_build_root(), 'PYTHONDONTWRITEBYTECODE': '1'},
  suite: 'e2e',
  is_parallel: false,
  verbose: true,
  timeout: 1800,
)
