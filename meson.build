project(
  'suavity',
  'cpp',
  version: '0.2.0',
  license: 'GPL-2.0-or-later',
  meson_version: '>= 1.0',
  default_options: ['cpp_std=c++20', 'warning_level=2', 'buildtype=release'],
)

cpp = meson.get_compiler('cpp')
add_project_arguments('-Wshadow', language: 'cpp')

root_include = include_directories('.')
threads_dep = dependency('threads')
fmt_dep = dependency('fmt')

# What `meson devenv` and the tests need to find the programs and the plugin.
devenv = environment()

subdir('core')
subdir('common')
subdir('proto')
subdir('gst-plugin')
subdir('daemon')
subdir('cli')
subdir('systemd')
if get_option('tests')
  subdir('tests')
endif

meson.add_devenv(devenv)
