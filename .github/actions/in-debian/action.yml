name: In Debian
description: >-
  Runs a command as root in a copy of the checkout, in a new Debian 12 system. The lab needs Debian,
  and its overlays need a /var/tmp and an /etc that are not overlays.

inputs:
  run:
    description: The command
    required: true

runs:
  using: composite
  steps:
    - shell: bash
      run: |
        sudo apt-get update
        sudo apt-get install -y --no-remove --no-install-recommends mmdebstrap debian-archive-keyring
        sudo mmdebstrap --include=ca-certificates,git bookworm /mnt/debian http://deb.debian.org/debian
        sudo cp -r . /mnt/debian/clone
    # The runner's own conda gets what Debian lacks, from conda-forge.
    - shell: bash
      env:
        COMMAND: ${{ inputs.run }}
      run: |
        sudo unshare --mount sh -ec '
          mount --bind /mnt/debian /mnt/debian
          cd /mnt/debian
          mkdir -p ".$1"
          for folder in /dev /proc /sys "$1"; do mount --rbind "$folder" ".$folder"; done
          mkdir old; pivot_root . old; umount -l old; cd /clone
          PATH=$PATH:$1/condabin exec sh -ec "$2"' sh "$CONDA" "$COMMAND"
