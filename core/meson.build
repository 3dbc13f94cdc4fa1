fftw_dep = [dependency('fftw3f'), cpp.find_library('fftw3f_threads')]
highway_dep = dependency('libhwy', include_type: 'system')

version_header = configure_file(
  output: 'suavity-version.h',
  configuration: {'SUAVITY_VERSION': '"@0@"'.format(meson.project_version())},
)

core_include = include_directories('.')
core_library = shared_library(
  'suavity-core',
  files(
    'suavity/analysis/analyser.cpp',
    'suavity/analysis/listener.cpp',
    'suavity/analysis/overview.cpp',
    'suavity/analysis/reading.cpp',
    'suavity/analysis/settings.cpp',
    'suavity/analysis/transcribe.cpp',
    'suavity/analysis/window.cpp',
    'suavity/baseline/drift.cpp',
    'suavity/baseline/learn.cpp',
    'suavity/cycle/autocorrelation.cpp',
    'suavity/cycle/cycle_finder.cpp',
    'suavity/cycle/envelope_follower.cpp',
    'suavity/cycle/envelope_search.cpp',
    'suavity/cycle/shaft.cpp',
    'suavity/cycle/steady_follower.cpp',
    'suavity/cycle/tone_follower.cpp',
    'suavity/cycle/tone_search.cpp',
    'suavity/picking/chord_spectrum.cpp',
    'suavity/picking/notes.cpp',
    'suavity/picking/pulses.cpp',
    'suavity/picking/swells.cpp',
    'suavity/picking/transcriber.cpp',
    'suavity/scale/easiness.cpp',
    'suavity/scale/scala.cpp',
    'suavity/scale/scale.cpp',
    'suavity/score/advice.cpp',
    'suavity/score/dihedral.cpp',
    'suavity/score/suavity.cpp',
    'suavity/signal/bridge.cpp',
    'suavity/signal/decode.cpp',
    'suavity/signal/envelopes.cpp',
    'suavity/signal/fft.cpp',
    'suavity/signal/intake.cpp',
    'suavity/signal/kernels.cpp',
    'suavity/signal/resampler.cpp',
    'suavity/signal/samples.cpp',
    'suavity/signal/spectra.cpp',
    'suavity/signature/signature.cpp',
    'suavity/signature/timbre.cpp',
    'suavity/synth/machine.cpp',
    'suavity/synth/synthesiser.cpp',
    'suavity/tones/lines.cpp',
    'suavity/tones/prominence.cpp',
  ),
  include_directories: core_include,
  dependencies: [fftw_dep, highway_dep],
  cpp_args: ['-fno-math-errno', '-fno-semantic-interposition'],
  # Without optimisation the analysis cannot keep up with live sound.
  override_options: ['optimization=2'],
  version: meson.project_version(),
  install: true,
)
core_dep = declare_dependency(link_with: core_library, include_directories: core_include)

# The public interface. The other headers are the analyser's insides.
install_headers(
  'suavity/analysis/analyser.h',
  'suavity/analysis/reading.h',
  'suavity/analysis/settings.h',
  'suavity/analysis/transcribe.h',
  'suavity/baseline/baseline.h',
  'suavity/scale/easiness.h',
  'suavity/scale/scala.h',
  'suavity/scale/scale.h',
  'suavity/score/advice.h',
  'suavity/score/cycle.h',
  'suavity/score/dihedral.h',
  'suavity/score/suavity.h',
  'suavity/signal/samples.h',
  'suavity/signature/signature.h',
  'suavity/support/bounded_vector.h',
  'suavity/synth/machine.h',
  'suavity/synth/synthesiser.h',
  'suavity/tones/tone.h',
  preserve_path: true,
)
import('pkgconfig').generate(
  name: 'suavity-core',
  description: 'Finds and scores the cycles in machine sound (C++20)',
  version: meson.project_version(),
  libraries: core_library,
)
