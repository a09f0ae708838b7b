release: exec env PATH="target/release:$PATH" askd migrate
web: exec env PATH="target/release:$PATH" ASKD_HOST=0.0.0.0 askd api
worker: exec env PATH="target/release:$PATH" askd worker
