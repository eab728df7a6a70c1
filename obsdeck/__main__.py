from obsdeck._cli import main

main()
