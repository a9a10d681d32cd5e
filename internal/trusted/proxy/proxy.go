// Package proxy is the trusted daemon that clients connect to.
//
// Each client has a session in the sidecar and, once it needs one, a link to
// the engine. Every statement runs in the sidecar: a read with rows from
// storage spliced over its tables, a write on a shadow that holds just the rows
// it meets, from which the changes are captured. Whatever is not on the allow-list is refused.
package proxy

import (
	"context"
	"errors"
	"sync"

	"github.com/rs/zerolog"
	"github.com/xdg-go/scram"

	"blindrank/internal/keys/password"
	"blindrank/internal/platform/service"
	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/platform/transport"
	"blindrank/internal/trusted/catalog"
	"blindrank/internal/trusted/lease"
	"blindrank/internal/trusted/pgwire"
	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/trusted/txn"
	"blindrank/internal/trusted/vault"
	"blindrank/keystore"
)

// Config says where a proxy's peers are, and what its limits are.
type Config struct {
	Keys          *keystore.Proxy
	EngineAddress string // or several, with commas between
	SidecarDir    string
	SidecarRoom   int64 // in bytes; 0 is half of the space that is free there
	Clients       pgwire.Config
	MaxStatement  int // in bytes
	MaxK          int
}

// DefaultConfig has the limits that a proxy has unless it is given others.
var DefaultConfig = Config{Clients: pgwire.Config{MaxClients: 100, MaxMessage: 256 << 20}, MaxStatement: 16 << 20, MaxK: 1 << 20}

// A proxy is one sidecar, built under one lease. It implements pgwire.Backend.
type proxy struct {
	Config
	engines *transport.Peers
	lease   *lease.Lease
	sidecar *sidecar.Server
	catalog *catalog.Catalog
	shared  txn.Shared

	// lifetime ends if the lease is lost, or the sidecar dies, loses its files or may have parted from storage.
	lifetime context.Context
	stop     context.CancelCauseFunc

	rolesMutex sync.Mutex
	roles      *sidecar.Conn
}

// run builds the sidecar, calls ready, and lasts as long as the proxy can serve.
// Its context is the lease's.
func (p *proxy) run(ctx context.Context, ready func()) (err error) {
	starting, cancel := service.UntilStopping(ctx)
	defer cancel()
	v := p.newVault()
	defer v.Close()
	stored, err := catalog.Read(starting, v)
	if err != nil {
		return err
	}
	p.catalog, err = stored.Restore(starting, p.SidecarDir, p.Clients.MaxClients)
	if err != nil {
		return err
	}
	p.sidecar = p.catalog.Sidecar
	defer p.sidecar.Close()
	if err := p.sidecar.SetRoom(p.SidecarRoom); err != nil {
		return err
	}
	if err := p.catalog.SetPassword(starting, v, p.Keys.Verifier); err != nil {
		return err
	}
	v.Close() // it connects again when it is next needed
	p.roles, err = p.sidecar.Admin(starting, "postgres")
	if err != nil {
		return err
	}
	defer func() {
		p.rolesMutex.Lock()
		defer p.rolesMutex.Unlock()
		p.roles.Close()
	}()

	ctx, cancel = p.sidecar.Context(ctx)
	defer cancel()
	p.lifetime, p.stop = context.WithCancelCause(ctx)
	defer p.stop(nil)
	p.shared = txn.NewShared(p.sidecar, p.catalog, p.newVault, p.MaxK)
	go p.shared.Compactor.Run(p.lifetime)
	ready()
	p.stop(p.sidecar.Watch(p.lifetime))
	cause := context.Cause(p.lifetime)
	if errors.Is(cause, context.Canceled) || errors.Is(cause, sidecar.ErrReplaced) {
		p.saveSequences(ctx, v)
	}
	return cause
}

// saveSequences keeps a clean stop from repeating values that no commit has stored.
func (p *proxy) saveSequences(ctx context.Context, v *vault.Vault) {
	if err := p.catalog.SaveAllSequences(context.WithoutCancel(ctx), v); err != nil {
		zerolog.Ctx(ctx).Warn().Str("state", sqlerr.From(err).Code).Msg("sequences may repeat the values of transactions that did not commit")
	}
}

func (p *proxy) newVault() *vault.Vault { return vault.New(p.engines, p.Keys, p.lease.Holder) }

func (p *proxy) Lifetime() context.Context { return p.lifetime }

func (p *proxy) Credentials(ctx context.Context, role string) (scram.StoredCredentials, error) {
	p.rolesMutex.Lock()
	defer p.rolesMutex.Unlock()
	verifier, err := sidecar.JSON[string](ctx, p.roles, `SELECT pg_catalog.to_json(rolpassword) FROM pg_catalog.pg_authid
		WHERE rolname = $1 AND NOT rolsuper AND coalesce(rolvaliduntil > pg_catalog.now(), true)`, role)
	if credentials, ok := password.Parse(verifier); ok {
		return credentials, err
	}
	return password.Decoy([]byte(p.Keys.Verifier), role), err
}
