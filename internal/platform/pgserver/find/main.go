// Command find prints the directory of the PostgreSQL that blindrank would use.
package main

import (
	"fmt"
	"os"

	"blindrank/internal/platform/pgserver"
)

func main() {
	dir, err := pgserver.Find(0)
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	fmt.Println(dir)
}
