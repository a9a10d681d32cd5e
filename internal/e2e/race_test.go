package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

// raceReports is the start of the names of the files in which programs report races.
type raceReports string

// collectRaces makes every program that starts from now on report its races in
// dir. A report is written at once, so it survives a daemon that a test kills.
func collectRaces(dir string) (raceReports, error) {
	prefix := filepath.Join(dir, "race")
	return raceReports(prefix), os.Setenv("GORACE", fmt.Sprintf(`atexit_sleep_ms=0 log_path="%s"`, prefix))
}

// check returns the reports as an error, if there are any.
func (r raceReports) check() error {
	paths, err := filepath.Glob(string(r) + ".*")
	if err != nil || len(paths) == 0 {
		return err
	}
	var reports strings.Builder
	for _, path := range paths {
		report, err := os.ReadFile(path)
		if err != nil {
			return err
		}
		reports.Write(report)
	}
	return fmt.Errorf("FAIL: %d of the processes reported a data race\n%s", len(paths), &reports)
}
