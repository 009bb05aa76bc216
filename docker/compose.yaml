# From the repository's root: mkdir -p results && docker compose -f docker/compose.yaml run --rm demo
x-job: &job
  build: { context: .., dockerfile: docker/Dockerfile }
  image: fe-fish
  user: "${USER_ID:-1000}:${GROUP_ID:-1000}"
  environment: { FE_FISH_DATA: /data }
  volumes:
    - ../results:/results
    - ${FE_FISH_DATA:-../data}:/data:ro

services:
  demo: *job
  fit:
    <<: *job
    command: [python3, -m, demos.fit_your_data]
  scenarios:
    <<: *job
    command: [fe-fish, project, atlantic-bigeye, --force]
  verify:
    <<: *job
    command: [fe-fish, verify, --force]
  assessment: # needs the real data
    <<: *job
    command: [python3, -m, demos.indian-ocean-assessment.assess]
