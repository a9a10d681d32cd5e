package keystore

import (
	"crypto/tls"
	"crypto/x509"

	"blindrank/internal/keys/keyfile"
)

// An identity is a party's side of mutual TLS 1.3. A peer is known by the role in
// its certificate, not by its address.
type identity struct {
	own       tls.Certificate
	authority *x509.CertPool
}

func keyPair(f *keyfile.File, certificate, key keyfile.Entry) (pair tls.Certificate, ok bool) {
	leaf, err := x509.ParseCertificate(f.Keys[certificate])
	if err != nil {
		return pair, false
	}
	private, err := x509.ParsePKCS8PrivateKey(f.Keys[key])
	return tls.Certificate{Certificate: [][]byte{leaf.Raw}, Leaf: leaf, PrivateKey: private}, err == nil
}

func newIdentity(f *keyfile.File) (*identity, bool) {
	own, ok := keyPair(f, keyfile.LinkCertificate, keyfile.LinkKey)
	authority, err := x509.ParseCertificate(f.Keys[keyfile.Authority])
	if !ok || err != nil {
		return nil, false
	}
	id := &identity{own: own, authority: x509.NewCertPool()}
	id.authority.AddCert(authority)
	return id, true
}

func (id *identity) config() *tls.Config {
	return &tls.Config{
		MinVersion: tls.VersionTLS13, Certificates: []tls.Certificate{id.own},
		SessionTicketsDisabled: true, DynamicRecordSizingDisabled: true, // links last, and are read a frame at a time
	}
}

// to is for dialling a party.
func (id *identity) to(server keyfile.Party) *tls.Config {
	config := id.config()
	config.RootCAs, config.ServerName = id.authority, string(server)
	return config
}

// from is for accepting a party.
func (id *identity) from(client keyfile.Party) *tls.Config {
	config := id.config()
	config.ClientCAs, config.ClientAuth = id.authority, tls.RequireAndVerifyClientCert
	config.VerifyConnection = func(state tls.ConnectionState) error {
		return state.PeerCertificates[0].VerifyHostname(string(client))
	}
	return config
}
