from hub_mosaik.cli import main

main()
