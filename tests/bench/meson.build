subdir('daemon')
