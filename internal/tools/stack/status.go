package stack

import (
	"encoding/json"
	"os"
	"path/filepath"
)

const statusFile = "up.json"

// Status is the content of DIR/up.json.
type Status struct {
	URL        string            `json:"url"`
	StorageURL string            `json:"storage_url"`
	PIDs       map[string]int    `json:"pids"`
	HTTP       map[string]string `json:"http"` // where each daemon has its metrics
}

// ReadStatus reads the status of the stack that is running in dir.
func ReadStatus(dir string) (status Status, err error) {
	data, err := os.ReadFile(filepath.Join(dir, statusFile))
	if err != nil {
		return Status{}, err
	}
	err = json.Unmarshal(data, &status)
	return status, err
}

func (s *Status) write(dir string) error {
	data, err := json.MarshalIndent(s, "", "  ")
	if err != nil {
		return err
	}
	return replaceFile(filepath.Join(dir, statusFile), append(data, '\n'))
}

// replaceFile writes an owner-only file that a reader sees whole or not at all.
func replaceFile(path string, data []byte) error {
	if err := os.WriteFile(path+".new", data, 0o600); err != nil {
		return err
	}
	return os.Rename(path+".new", path)
}
