# shellcheck shell=bash
# Makes, enters and removes the roots of scripts/clean-root. Everything is mounted in a namespace
# that ends with the command, so from outside a root is always a plain folder.

roots=${SUAVITY_ROOTS:-/var/tmp/suavity-roots}
certificates=/etc/ssl/certs/ca-certificates.crt

isolated() {
  unshare --mount --pid --kill-child --mount-proc "$@"
}

# emulating COMMAND... runs a command while the kernel hands ARM64 programs to qemu.
emulating() {
  # shellcheck disable=SC2016
  isolated sh -ec '
    cd /proc/sys/fs
    mount -t binfmt_misc none binfmt_misc
    [ -e binfmt_misc/qemu-aarch64 ] || cat /usr/lib/binfmt.d/qemu-aarch64.conf >binfmt_misc/register
    cd "$OLDPWD"
    exec "$@"' - "$@"
}

# mirror LABEL DEFAULT prints where this computer gets that archive of Debian's.
mirror() {
  local uri
  # shellcheck disable=SC2016
  uri=$(apt-get indextargets --format '$(REPO_URI)' "Label: $1" | sed -n 1p)
  echo "${uri:-$2}"
}

apt_settings() {
  apt-config dump --no-empty Acquire::{http,https,Check-Date,Check-Valid-Until}
  echo 'DPkg::Path "/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";'
}

remove_root() {
  rm -rf --one-file-system "${roots:?}/$1"
}

# make_root NAME SUITE ARCHITECTURE [PACKAGE...] makes a root with apt and little else, once.
make_root() {
  local name=$1 suite=$2 architecture=$3 run=isolated main security
  [[ ! -d $roots/$name ]] || return 0
  install_debs mmdebstrap debian-archive-keyring ca-certificates git
  if [[ $architecture == arm64 ]]; then
    install_debs qemu-user-static
    make_root native "$suite" amd64 g++-aarch64-linux-gnu ccache mold ninja-build
    run=emulating
  fi
  say "making $roots/$name"
  main=$(mirror Debian http://deb.debian.org/debian)
  security=$(mirror Debian-Security http://deb.debian.org/debian-security)
  mkdir -p "$roots"
  remove_root "$name.new"
  $run mmdebstrap --quiet --mode=root --variant=apt --skip=check/qemu \
    --architectures="$architecture" --include="mount ${*:4}" --aptopt="$(apt_settings)" \
    --dpkgopt=force-unsafe-io "$suite" "$roots/$name.new" "deb $main $suite main" \
    "deb $main $suite-updates main" "deb $security $suite-security main"
  if [[ $architecture == arm64 ]]; then link_native_tools "$roots/$name.new"; fi
  mv "$roots/$name.new" "$roots/$name"
}

# An emulated compiler is ten times as slow. So the ARM64 root borrows, from the root "native", the
# same GCC as a cross compiler, and the tools that do most of the other work.
link_native_tools() {
  local root=$1 tool
  mkdir -p "$root"/{native,lib64}
  ln -s /native/usr/lib/x86_64-linux-gnu "$root/usr/lib/"
  ln -s /native/usr/aarch64-linux-gnu "$root/usr/"
  ln -s /usr/lib/x86_64-linux-gnu/ld-linux-x86-64.so.2 "$root/lib64/"
  for tool in ccache dpkg-deb dpkg-split ninja rm tar; do
    ln -s "/native/usr/bin/$tool" "$root/usr/local/bin/"
  done
  for tool in ar objcopy objdump strip; do
    ln -s "/native/usr/bin/aarch64-linux-gnu-$tool" "$root/usr/local/bin/$tool"
  done
  ln -s /native/usr/bin/aarch64-linux-gnu-g++ "$root/usr/local/bin/c++"
  ln -s /native/usr/bin/mold "$root/usr/local/bin/aarch64-linux-gnu-ld.mold"
}

# Copies the files that git does not ignore, committed or not. Those that have not changed since
# the last copy keep their times, and those that are gone are removed.
copy_source() {
  local folder=$roots/$1/src tree
  mkdir -p "$folder/suavity"
  [[ -d $folder/git ]] || git init --quiet --bare "$folder/git"
  local git=(git --git-dir="$folder/git" -c core.bare=false)
  tree=$(
    export GIT_INDEX_FILE=$folder/git/outside
    rm -f "$GIT_INDEX_FILE"
    "${git[@]}" --work-tree=. add --all && "${git[@]}" write-tree
  )
  "${git[@]}" --work-tree="$folder/suavity" read-tree -u --reset "$tree"
}

# enter NAME COMMAND... runs a command in the root's copy of the source, on this computer's network.
enter() {
  local root=$roots/$1 run=isolated variable
  shift
  cp --remove-destination /etc/{hosts,resolv.conf} "$root/etc/"
  cp $certificates "$root/etc/outside.crt"
  echo 'Acquire::https::CAInfo "/etc/outside.crt";' >"$root/etc/apt/apt.conf.d/98outside"

  # debhelper sets LC_ALL, and ccache shares only what was compiled in the same locale.
  local environment=(HOME=/root LANG=C.UTF-8 LC_ALL=C.UTF-8
    PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin
    NODE_EXTRA_CA_CERTS=/etc/outside.crt CCACHE_DIR=/ccache CCACHE_NOHASHDIR=1)
  for variable in TERM CXXFLAGS GTEST_FILTER {http,https,no}_proxy "${!DEB_@}"; do
    if [[ -n ${!variable:-} ]]; then environment+=("$variable=${!variable}"); fi
  done
  if command -v npm >/dev/null; then environment+=("npm_config_registry=$(npm config get registry)"); fi

  local mounts=()
  if [[ -n ${SUAVITY_RECORDINGS:-} ]]; then
    mounts+=(ro "$SUAVITY_RECORDINGS" recordings) environment+=(SUAVITY_RECORDINGS=/recordings)
  fi
  if [[ -n ${CCACHE_DIR:-} ]]; then
    mkdir -p "$CCACHE_DIR"
    mounts+=(rw "$CCACHE_DIR" ccache)
  fi
  if [[ -d $root/native ]]; then
    # The processor of a small board, which has none of the later instructions.
    mounts+=(ro "$roots/native" native) environment+=(QEMU_CPU=cortex-a53) run=emulating
  fi
  $run scripts/roots/pivot "$root" "${mounts[@]}" -- env -i -C /src/suavity "${environment[@]}" "$@"
}
