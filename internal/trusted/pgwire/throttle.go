package pgwire

import (
	"context"
	"hash/maphash"
	"net"
	"net/netip"
	"sync"
	"time"

	"blindrank/internal/platform/sqlerr"
)

// A throttle slows the guessing of passwords.
//
// Each failed login puts its peer, its role and the pair of them in debt, which time
// pays off. A login whose debts are over their allowances waits before its password
// is checked, so neither parallel connections nor hanging up early bring a verdict
// sooner. Success costs nothing. A role's debt holds up only peers that have lately
// failed too, so a stranger cannot slow that role's logins from elsewhere.
//
// The zero throttle is ready for use, by many goroutines at once.
type throttle struct {
	mutex sync.Mutex
	debts map[debtor]debt
}

// A debtor is a peer, a role, or both. The one that it is not is zero.
type debtor struct {
	peer netip.Prefix
	role uint64 // a hash, as a name may be long
}

type debt struct{ paidOff, lastFailure time.Time }

// A rate allows a burst of failures, and then one in each interval.
type rate struct {
	burst    int
	interval time.Duration
}

var (
	pairRate = rate{burst: 3, interval: time.Second}
	// wideRate is for a peer that tries many roles, or a role that many peers try.
	wideRate = rate{burst: 20, interval: 250 * time.Millisecond}

	roleSeed = maphash.MakeSeed()
)

const (
	// maxLoginWait bounds a login's wait, and so how long a queue outlasts an attack.
	maxLoginWait = 10 * time.Second
	// memory is how long a failure is held against a peer.
	memory = time.Minute
	// maxDebtors bounds the throttle to a few megabytes.
	maxDebtors = 1 << 15
	// maxRoleName is as much of a name as PostgreSQL reads.
	maxRoleName = 63
)

var errThrottled = sqlerr.New(sqlerr.CannotConnectNow, "Try again in a few seconds.", "too many logins from this address have failed")

// check waits for a login's turn, and then calls verify, which must be quick.
func (t *throttle) check(ctx context.Context, from net.Addr, role string, verify func() bool) (valid bool, err error) {
	pair := debtor{network(from), maphash.String(roleSeed, role[:min(len(role), maxRoleName)]) | 1}
	deadline := time.Now().Add(maxLoginWait)
	for {
		valid, turn := t.try(pair, verify)
		if turn.IsZero() {
			return valid, nil
		}
		if turn.After(deadline) {
			return false, errThrottled
		}
		select {
		case <-time.After(time.Until(turn)):
		case <-ctx.Done():
			return false, errShutdown
		}
	}
}

// try calls verify, or else returns when to try again. It holds the mutex throughout,
// so that each verdict counts against the next login.
func (t *throttle) try(pair debtor, verify func() bool) (valid bool, turn time.Time) {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	now := time.Now()
	peer, role := debtor{peer: pair.peer}, debtor{role: pair.role}
	turn = later(t.turn(pair, pairRate), t.turn(peer, wideRate))
	if now.Sub(t.debts[peer].lastFailure) < memory {
		turn = later(turn, t.turn(role, wideRate))
	}
	if turn.After(now) {
		return false, turn
	}
	if verify() {
		return true, time.Time{}
	}
	t.makeRoom(now)
	t.charge(pair, pairRate, now)
	t.charge(peer, wideRate, now)
	t.charge(role, wideRate, now)
	return false, time.Time{}
}

// turn returns when a debtor can afford another failure.
func (t *throttle) turn(who debtor, r rate) time.Time {
	return t.debts[who].paidOff.Add(-time.Duration(r.burst-1) * r.interval)
}

func (t *throttle) charge(who debtor, r rate, now time.Time) {
	// Clean peers can add to a role's debt without waiting, so it has a ceiling.
	ceiling := now.Add(time.Duration(r.burst) * r.interval)
	paidOff := later(t.debts[who].paidOff, now).Add(r.interval)
	if paidOff.After(ceiling) {
		paidOff = ceiling
	}
	t.debts[who] = debt{paidOff: paidOff, lastFailure: now}
}

// makeRoom forgets old failures once there are too many, and then others at random.
func (t *throttle) makeRoom(now time.Time) {
	if t.debts == nil {
		t.debts = map[debtor]debt{}
	}
	if len(t.debts) < maxDebtors {
		return
	}
	for who, d := range t.debts {
		if now.Sub(d.lastFailure) >= memory {
			delete(t.debts, who)
		}
	}
	for who := range t.debts {
		if len(t.debts) <= maxDebtors*7/8 {
			return
		}
		delete(t.debts, who)
	}
}

// network returns a peer's IPv4 address, or the IPv6 network in which it can pick any.
func network(from net.Addr) netip.Prefix {
	tcp, _ := from.(*net.TCPAddr)
	address := tcp.AddrPort().Addr().Unmap()
	if !address.IsValid() {
		address = netip.IPv4Unspecified()
	}
	prefix, _ := address.Prefix(min(address.BitLen(), 64)) // the length is in range
	return prefix
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
