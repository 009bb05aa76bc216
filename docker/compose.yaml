# From the repository's root:
#   mkdir -p results && USER_ID=$(id -u) GROUP_ID=$(id -g) docker compose -f docker/compose.yaml run --rm demo
# Every service writes under results/, and only `assessment` needs anything from outside the image.
name: fe-fish

x-job: &job
  build: { context: .., dockerfile: docker/Dockerfile }
  image: fe-fish
  platform: linux/amd64
  user: "${USER_ID:-1000}:${GROUP_ID:-1000}"
  network_mode: none
  working_dir: /
  volumes:
    - ../results:/results

services:
  demo:
    <<: *job
    command: [fe-fish, run, indian-ocean, --out, results/demo, --force]
  fit:
    <<: *job
    command: [python3, -m, demos.fit_your_data]
  scenarios:
    <<: *job
    command: [fe-fish, project, atlantic-bigeye, --force]
  verify:
    <<: *job
    command: [fe-fish, verify, --quick, --force]
  # Set FE_FISH_DATA to the absolute path of a folder with the indian-ocean/, stock-synthesis/ and tags/ that docs/data.md lists.
  assessment:
    <<: *job
    profiles: [real-data]
    command: [python3, -m, demos.skipjack.assess]
    volumes:
      - ../results:/results
      - ${FE_FISH_DATA:-../data}:/data:ro
