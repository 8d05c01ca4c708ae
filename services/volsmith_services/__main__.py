from volsmith_services.main import main

main()
