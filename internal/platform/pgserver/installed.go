package pgserver

import "path/filepath"

// Installed lists the directories of all the suitable servers that packages have
// installed, whichever of them Find would choose.
func Installed() (dirs []string) {
	for _, pattern := range installed {
		matches, _ := filepath.Glob(pattern)
		for _, dir := range matches {
			if majorVersion(dir) >= minVersion {
				dirs = append(dirs, dir)
			}
		}
	}
	return dirs
}

// Use makes a cluster that has not been created yet use the programs in dir.
func (c *Cluster) Use(dir string) { c.bin = dir }
