release: askd migrate
web: ASKD_HOST=0.0.0.0 askd api
worker: askd worker
