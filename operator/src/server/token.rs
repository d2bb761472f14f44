//! Asks the API server which pod holds a token.

use crosstie_crds::compile::Name;
use k8s_openapi::api::authentication::v1::{TokenReview, TokenReviewStatus};
use kube::api::PostParams;
use kube::{Api, Client};
use tokio::sync::Semaphore;
use tonic::Status;

use crate::authority::Pod;
use crate::error::in_time;
use crate::workload::{TOKEN_AUDIENCE, account_name, role_of};

/// Bounds the load that peers without credentials can put on the API server.
const CONCURRENT_REVIEWS: usize = 4;
const POD_NAME: &str = "authentication.kubernetes.io/pod-name";
const POD_UID: &str = "authentication.kubernetes.io/pod-uid";

pub struct Reviewer {
    api: Api<TokenReview>,
    slots: Semaphore,
}

impl Reviewer {
    pub fn new(client: Client) -> Self {
        Self { api: Api::all(client), slots: Semaphore::new(CONCURRENT_REVIEWS) }
    }

    /// The pod that `token` is bound to, if that is a node of `cluster`.
    pub async fn pod(&self, token: String, cluster: &Name) -> Result<Pod, Status> {
        let mut review = TokenReview::default();
        review.spec.token = token.into();
        review.spec.audiences = Some(vec![TOKEN_AUDIENCE.into()]);
        let _slot = self.slots.acquire().await;
        let review = in_time(self.api.create(&PostParams::default(), &review)).await;
        let review = review.map_err(|error| Status::unavailable(error.to_string()))?;
        judge(review.status.unwrap_or_default(), cluster)
    }
}

fn judge(review: TokenReviewStatus, cluster: &Name) -> Result<Pod, Status> {
    // An authenticator that ignores audiences vouches for a token without naming ours.
    let for_us = review.audiences.iter().flatten().any(|audience| audience == TOKEN_AUDIENCE);
    if review.authenticated != Some(true) || !for_us {
        return Err(Status::unauthenticated("the token is invalid, or for another audience"));
    }
    let user = review.user.unwrap_or_default();
    let account =
        format!("system:serviceaccount:{}:{}", cluster.namespace, account_name(&cluster.name));
    if user.username != Some(account) {
        return Err(Status::permission_denied(
            "the token is not of this cluster's service account",
        ));
    }
    let mut extra = user.extra.unwrap_or_default();
    let mut take = |key| extra.remove(key)?.pop();
    let pod = take(POD_NAME).zip(take(POD_UID)).map(|(name, uid)| Pod { name, uid });
    pod.filter(|pod| role_of(&cluster.name, &pod.name).is_some())
        .ok_or_else(|| Status::permission_denied("the token is not bound to a worker pod"))
}
