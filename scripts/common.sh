# shellcheck shell=bash
# What the scripts in this folder share. They run in the top folder of the source.

say() {
  echo "${0##*/}: $*" >&2
}

die() {
  say "$@"
  exit 1
}

# Prints the comment at the top of the running script.
usage() {
  sed -n '2,/^[^#]/s/^# \?//p' "scripts/${0##*/}"
}

# Prints the links by which services start at boot or at login.
service_links() {
  find /etc/systemd/{system,user}/*.wants /etc/rc2.d -type l -not -name 'K[0-9]*' 2>/dev/null || true
}

# Installs those of the named Debian packages that are missing, and leaves their services off.
install_debs() {
  local package missing=() as_root=()
  command -v dpkg-query >/dev/null || {
    say "this is not Debian; going on as if the likes of scripts/packages.txt were installed"
    return
  }
  for package; do
    dpkg-query --show --showformat='${db:Status-Status}\n' "$package" 2>/dev/null |
      grep -qx installed || missing+=("$package")
  done
  ((${#missing[@]})) || return 0

  if ((EUID != 0)); then
    command -v sudo >/dev/null || die "as root, run: apt-get install ${missing[*]}"
    as_root=(sudo)
  fi
  say "installing ${missing[*]}"
  # Debian starts and enables each service that it installs, and the tests run servers of their own.
  # The two settings keep systemd and System V from starting any.
  local before link status=0
  before=$(service_links)
  local apt=("${as_root[@]}" env DEBIAN_FRONTEND=noninteractive SYSTEMD_OFFLINE=1 RUNLEVEL=1
    apt-get --quiet=2 -o DPkg::Lock::Timeout=300 -o Dpkg::Use-Pty=0)
  # One unreachable repository fails the update, though the others may have all that is needed.
  "${apt[@]}" update >&2 || say "the package lists could not all be updated"
  "${apt[@]}" install --yes --no-install-recommends "${missing[@]}" >&2 || status=$?
  for link in $(service_links | grep -vxF "$before"); do
    case $link in
      /etc/rc*) "${as_root[@]}" /usr/sbin/update-rc.d "${link##*/S[0-9][0-9]}" disable >&2 ;;
      *) "${as_root[@]}" rm -f "$link" ;;
    esac
  done
  return $status
}

# Installs the named sections of packages.txt.
install_packages() {
  local packages release=13
  if grep -qsx VERSION_CODENAME=bookworm /etc/os-release; then release=12; fi
  mapfile -t packages < <(awk -v wanted=" $* " -v release=$release '
    /^\[/ { section = substr($1, 2, length($1) - 2); next }
    /^[a-z0-9]/ && index(wanted, " " section " ") && (NF == 1 || $2 == release) { print $1 }
  ' scripts/packages.txt | sort -u)
  install_debs "${packages[@]}"
}

# Installs the tools that check the dashboard. Debian's npm conflicts with other builds of Node.js,
# which bring their own.
install_web_tools() {
  local stamp=tests/web/node_modules/.package-lock.json
  [[ tests/web/package-lock.json -nt $stamp ]] || return 0
  command -v npm >/dev/null || install_debs npm
  npm ci --prefix tests/web --ignore-scripts --no-audit --no-fund --loglevel=error >&2
}

# configure FOLDER [-DOPTION=VALUE...] sets a build folder up, or changes the options of one.
configure() {
  local folder=$1 log option
  shift
  if [[ -f $folder/build.ninja ]]; then
    # Setting an option, even to the value that it has, regenerates the build files.
    for option; do
      option=${option#-D}
      grep -qxF "${option/=/ = }" "$folder/meson-private/cmd_line.txt" && continue
      log=$(meson configure "$folder" "-D$option" 2>&1) || die "$log"
    done
  else
    if command -v mold >/dev/null; then export CXX_LD=${CXX_LD:-mold}; fi
    log=$(meson setup "$folder" "$@" 2>&1) || die "$log"
  fi
}

# build FOLDER [TARGET...] runs no more compilers than there are cores, or gigabytes of memory.
build() {
  local folder=$1 jobs
  shift
  jobs=$(awk -v cores="$(nproc)" '/^MemTotal/ {
    gigabytes = int($2 / 1000000); print (gigabytes < 1 ? 1 : gigabytes < cores ? gigabytes : cores)
  }' /proc/meminfo)
  ninja -C "$folder" -j "$jobs" "$@"
}

# Makes the headers that protoc generates, which are all that clang-tidy needs of a build. Ninja is
# not started when they are up to date, since another may be building in that folder.
generate_headers() {
  local folder=$1 file headers
  for file in proto/suavity/v1/*.proto; do
    [[ $folder/${file%.proto}.pb.h -nt $file ]] && continue
    build "$folder" build.ninja >/dev/null
    mapfile -t headers < <(ninja -C "$folder" -t targets all | sed -n 's/\(\.pb\.h\): .*/\1/p')
    build "$folder" "${headers[@]}" >/dev/null
    return
  done
}
