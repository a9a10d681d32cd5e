package bench

import (
	"context"
	"fmt"
	"os"
	"strings"
	"syscall"
	"time"

	"github.com/jackc/pgx/v5"
)

// peaks says how much memory each daemon has held, where the system tells.
func (r *rig) peaks() string {
	var parts []string
	for _, name := range []string{"proxy", "engine", "cryptod"} {
		status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", r.stack.PIDs()[name]))
		var kB int
		_, after, _ := strings.Cut(string(status), "VmHWM:")
		if _, err := fmt.Sscan(after, &kB); err != nil {
			return "not known on this system"
		}
		parts = append(parts, fmt.Sprintf("%s %d MB", name, kB/1000))
	}
	return strings.Join(parts, ", ")
}

// restartProxy leaves the memory that a load took out of the proxy's peak.
func (r *rig) restartProxy(ctx context.Context) (err error) {
	_ = r.blind.Close(ctx)
	old := r.stack.PIDs()["proxy"]
	if err := syscall.Kill(old, syscall.SIGTERM); err != nil {
		return err
	}
	for r.stack.PIDs()["proxy"] == old && ctx.Err() == nil {
		time.Sleep(50 * time.Millisecond)
	}
	r.blind, err = pgx.Connect(ctx, r.stack.URL())
	return err
}
