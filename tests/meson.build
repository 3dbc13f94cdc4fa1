gtest_dep = [dependency('gtest', main: true), dependency('gmock')]

# Test code is compiled often and runs briefly.
test_options = ['optimization=0']

subdir('support')
subdir('core')
subdir('proto')
subdir('gst-plugin')
subdir('daemon')
subdir('cli')
subdir('fuzz')
subdir('e2e')
subdir('bench')
