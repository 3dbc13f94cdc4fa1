install_data(
  'suavity-listen.target',
  'suavity-listen@.service',
  'suavityd.service',
  install_dir: 'lib/systemd/system',
)
install_data(
  'suavity.sysusers',
  'suavityd.sysusers',
  rename: ['suavity.conf', 'suavityd.conf'],
  install_dir: 'lib/sysusers.d',
)
# Not into /etc, where a second install would overwrite the user's settings.
install_data('microphone.conf', 'suavityd.conf', install_dir: get_option('datadir') / 'suavity')
