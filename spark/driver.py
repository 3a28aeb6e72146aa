"""What `--spark-master` hands to `spark-submit`."""

from featureloop_spark._submit import main

main()
