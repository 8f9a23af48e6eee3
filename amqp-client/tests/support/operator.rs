//! The operator of the hosted broker, who gives each test a vhost and a user of its own.
#![allow(dead_code)]

use serde_json::{Value, json};

pub struct Tenant {
    /// Of the vhost, and of its user.
    pub name: String,
    management: String,
    broker: String,
}

impl Tenant {
    /// The user may do anything in its vhost, until it is given [other permissions](Self::permit).
    pub fn new() -> Self {
        let variable = |name| std::env::var(name).expect("run `cargo xtask test --profile hosted`");
        let (management, broker) =
            (variable("AMQP_TEST_MANAGEMENT_URL"), variable("AMQP_TEST_URL"));
        let broker = broker.rsplit('@').next().unwrap().to_owned();
        let tenant = Self { name: format!("v{:x}", fastrand::u64(..)), management, broker };
        tenant.put("vhosts/$", json!({}));
        tenant.put("users/$", json!({"password": "secret", "tags": ""}));
        tenant.permit([".*"; 3]);
        tenant
            .put("permissions/$/operator", json!({"configure": ".*", "write": ".*", "read": ".*"}));
        tenant
            .put("permissions/$/auditor", json!({"configure": "^$", "write": "^$", "read": "^$"}));
        tenant
    }

    pub fn url(&self) -> String {
        format!("amqp://{0}:secret@{1}/{0}", self.name, self.broker)
    }

    pub fn operator_url(&self) -> String {
        format!("amqp://operator:operator-secret@{}/{}", self.broker, self.name)
    }

    /// The management API, with a login that may only look.
    pub fn auditor_url(&self) -> String {
        self.management.replace("operator", "auditor")
    }

    pub fn permit(&self, [configure, write, read]: [&str; 3]) {
        self.put("permissions/$/$", json!({"configure": configure, "write": write, "read": read}));
    }

    pub fn policy(&self, name: &str, pattern: &str, definition: Value) {
        let policy = json!({"pattern": pattern, "definition": definition, "apply-to": "queues"});
        self.put(&format!("policies/$/{name}"), policy);
    }

    pub fn put(&self, path: &str, body: Value) {
        self.request("PUT", path, body.to_string());
    }

    /// In the path, `$` stands for the tenant's name.
    #[track_caller]
    pub fn request(&self, method: &str, path: &str, body: String) -> String {
        let url = format!("{}/api/{}", self.management, path.replace('$', &self.name));
        let request = ureq::http::Request::builder().method(method).uri(url);
        let request = request.header("content-type", "application/json").body(body).unwrap();
        let agent: ureq::Agent =
            ureq::Agent::config_builder().http_status_as_error(false).build().into();
        let mut answer = agent.run(request).unwrap();
        let text = answer.body_mut().read_to_string().unwrap();
        assert!(answer.status().is_success(), "{method} {path}: {text}");
        text
    }
}
