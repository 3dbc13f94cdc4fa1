# The dashboard has no build step: its files go into suavityd as they are.
web_files = [
  'alert.js',
  'alerts.js',
  'api.js',
  'baseline.js',
  'cards.css',
  'charts.js',
  'clips.js',
  'csv.js',
  'dom.js',
  'fleet.js',
  'format.js',
  'forms.js',
  'hours.js',
  'icon.svg',
  'index.html',
  'machine.js',
  'main.js',
  'maintenance.js',
  'notes.js',
  'plant.js',
  'profile.js',
  'rules.js',
  'sound.js',
  'spectrogram.js',
  'style.css',
  'trend.js',
  'verdict.js',
]

web_list = configure_file(
  input: 'resources.xml.in',
  output: 'resources.xml',
  configuration: {'FILES': '<file>' + '</file><file>'.join(web_files) + '</file>'},
)
web_resource = custom_target(
  input: web_list,
  output: 'resources.cpp',
  command: [
    find_program('glib-compile-resources'), '@INPUT@', '--target', '@OUTPUT@',
    '--sourcedir', meson.current_source_dir(),
    '--generate-source', '--c-name', 'suavity_web',
  ],
  depend_files: web_files,
)

web_paths_header = configure_file(
  output: 'paths.h',
  configuration: {'SUAVITY_CHART_JS': '"@0@"'.format(get_option('chart_js'))},
)
