from edgecm.cli.main import main

main()
