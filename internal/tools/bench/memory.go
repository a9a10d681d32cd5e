package bench

import (
	"fmt"
	"os"
	"strings"
)

// peaks says how much memory each daemon has held, where the system tells.
func (r *rig) peaks() string {
	var parts []string
	for _, name := range []string{"proxy", "engine", "cryptod"} {
		status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", r.pids[name]))
		var kB int
		_, after, _ := strings.Cut(string(status), "VmHWM:")
		if _, err := fmt.Sscan(after, &kB); err != nil {
			return "not known on this system"
		}
		parts = append(parts, fmt.Sprintf("%s %d MB", name, kB/1000))
	}
	return strings.Join(parts, ", ")
}

// resetPeaks makes peaks forget all before now, where the system can.
func (r *rig) resetPeaks() {
	const resetPeak = "5" // see proc_pid_clear_refs(5)
	for _, pid := range r.pids {
		_ = os.WriteFile(fmt.Sprintf("/proc/%d/clear_refs", pid), []byte(resetPeak), 0) // the peaks then include the load's
	}
}
