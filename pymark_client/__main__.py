"""Run as a file, so that both the client and its server use the pymark that stands beside it."""

import os
import sys

if __name__ == "__main__":
    if (root := os.path.dirname(os.path.dirname(os.path.abspath(__file__)))) not in sys.path:
        sys.path.insert(0, root)
    if sys.argv[1:2] == ["--serve"]:
        from pymark_client.server import serve

        serve(sys.argv[2], sys.argv[3])
    else:
        from pymark_client.command import main

        sys.exit(main())
